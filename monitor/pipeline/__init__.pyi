from .project import Project as Project
from .records import locate_files as locate_files
