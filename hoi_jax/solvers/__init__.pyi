from .continuation import threshold as threshold
from .differentiable import trajectory as trajectory
from .newton import fixed_point as fixed_point
