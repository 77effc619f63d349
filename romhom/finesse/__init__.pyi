from .cache import clear_cache as clear_cache
from .live import LiveModel as LiveModel
from .live import keep_built as keep_built
from .running import TESTED_VERSIONS as TESTED_VERSIONS
from .running import disable as disable
from .running import enable as enable
from .running import enabled as enabled
from .running import run as run
