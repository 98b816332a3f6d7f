import re
from importlib.resources import files
from typing import get_args

from cellcache.schemas.objective import Metric, metric_definition


def test_the_consoles_table_has_every_metric_with_its_unit():
    labels = files("cellcache_api").joinpath("console/static/core/labels.js").read_text()
    table = re.search(r"const METRICS = \{(.*?)\n\};", labels, re.DOTALL)[1]
    units = dict(re.findall(r'(\w+): \{[^}]*unit: "([^"]*)"', table))
    assert units == {metric: metric_definition(metric).unit or "%" for metric in get_args(Metric)}
