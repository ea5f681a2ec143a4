"""Fail if modules import one another in a circle. import-linter compares only siblings."""

from graphlib import TopologicalSorter

import grimp

graph = grimp.build_graph("age_env", "baselines", "agents", cache_dir=None)
imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
TopologicalSorter(imports).prepare()
