from .moran.birth_death import birth_death as birth_death
from .moran.speciation import open_community as open_community
from .ode.trajectory import trajectory as trajectory
from .roots.equilibria import fixed_point as fixed_point
from .roots.feasibility import threshold as threshold
from .roots.stability import leading_eigenvalue as leading_eigenvalue
