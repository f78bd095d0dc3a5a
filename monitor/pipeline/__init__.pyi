from .egf_sac import read_correlations as read_correlations
from .records import locate_files as locate_files
