from .fitted import fit as fit
from .results import abundances as abundances
from .results import critical_strengths as critical_strengths
from .results import feasibility as feasibility
from .results import fluctuations as fluctuations
from .results import phase_diagram as phase_diagram
from .results import spectrum as spectrum
from .results import trajectories as trajectories
