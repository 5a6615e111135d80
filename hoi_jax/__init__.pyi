from .ensembles.base import Ensemble as Ensemble
from .ensembles.replicator import random_replicator as random_replicator
from .models.base import Model as Model
from .models.lotka_volterra import LotkaVolterra as LotkaVolterra
from .models.replicator import Replicator as Replicator
from .status import Status as Status
from .tensors import Dense as Dense
from .tensors import Sparse as Sparse

__version__: str
