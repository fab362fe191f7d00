from arrayloc_hw.stored import Segment as Segment

from .analysis import localize as localize
from .arrays.array import Array as Array
from .errors import ArraylocError as ArraylocError
from .errors import DeviceError as DeviceError
from .errors import InputError as InputError
from .measurements import Measurements as Measurements
from .radio import Radio as Radio
from .reading import read as read
from .reading import write as write
from .recording import Recording as Recording
from .results import Result as Result
from .results import Source as Source
from .spectra.multitaper import multitaper as multitaper
