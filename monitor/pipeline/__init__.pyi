from .arrays.reader import read_array as read_array
from .batch.files import locate_files as locate_files
from .egf.event import read_event_records as read_event_records
from .egf.sac import read_correlations as read_correlations
