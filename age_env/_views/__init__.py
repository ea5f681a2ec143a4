"""What an agent sees and what its action means. `view.py` says what every view offers."""

from age_env._views.memory import MEMORY_VIEW
from age_env._views.menu import MAX_ACTIONS, Menu, checked_menu
from age_env._views.normalized import NORMALIZED_VIEW
from age_env._views.raw import RAW_VIEW
from age_env._views.view import FEATURE_BOUND, View
