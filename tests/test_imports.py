"""No module imports itself by way of others, even inside a function or only for its types."""

from graphlib import TopologicalSorter

import grimp


def test_there_are_no_import_circles():
    graph = grimp.build_graph("mortalitylab", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # a CycleError names the circle
    assert order.index("mortalitylab.mortality.table") < order.index("mortalitylab.study.runner")
