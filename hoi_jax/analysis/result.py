from .._result import Result as Result
from .._result import array as array
