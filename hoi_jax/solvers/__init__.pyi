from .closed_forest import birth_death as birth_death
from .continuation import threshold as threshold
from .differentiable import trajectory as trajectory
from .newton import fixed_point as fixed_point
from .open_forest import open_community as open_community
