"""No module imports itself by way of others. import-linter holds the layers, but not what lies within one."""

from graphlib import TopologicalSorter

import grimp


def test_there_is_no_import_cycle():
    graph = grimp.build_graph("edge", "firmware_params", "trainer", "hil_sim", "painedge", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # raises CycleError, which names the cycle
    assert order.index("edge.bundle") < order.index("trainer.pipeline") < order.index("painedge.api")
