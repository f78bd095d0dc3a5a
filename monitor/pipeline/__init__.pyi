from .egf_sac import read_correlations as read_correlations
from .project import Project as Project
from .records import locate_files as locate_files
