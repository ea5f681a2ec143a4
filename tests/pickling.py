"""What a pickle names."""

import io
import pickle

OURS = ("age_env", "baselines", "agents")


def private_modules(thing):
    """Our private modules, other than the restoring function's, that its pickle names."""
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(module)
            return super().find_class(module, name)

    Noting(io.BytesIO(pickle.dumps(thing))).load()
    return {m for m in named if m.partition(".")[0] in OURS and "._" in m} - {"age_env._pickles"}
