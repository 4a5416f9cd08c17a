"""Every public function is in the reference, with its arguments and an example that runs."""

import contextlib
import doctest
import inspect
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from workflow.driving import compute

import heomcore

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))
MODULES = heomcore, heomcore.baths, heomcore.plot, heomcore.systems
NAMES = {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}
METHODS = {
    f"{name}.{key}": getattr(cls, key)
    for name, cls in NAMES.items()
    if inspect.isclass(cls)
    for key in vars(cls)
    if key[0] != "_" and inspect.isroutine(getattr(cls, key))
}
FUNCTIONS = {name: own for name, own in NAMES.items() if inspect.isfunction(own)} | METHODS
WITH_EXAMPLES = FUNCTIONS | {name: own for name, own in NAMES.items() if ">>>" in own.__doc__}


@pytest.fixture(scope="module")
def names(tmp_path_factory):
    with contextlib.chdir(tmp_path_factory.mktemp("reference")):
        Path("dimer.yaml").write_text(BLOCKS["yaml"], encoding="utf-8")
        compute("dimer.yaml")
        exec(BLOCKS["python"], found := {})
        yield found
    plt.close("all")


def test_the_page_lists_every_name():
    listed = set(re.findall(r":: (heomcore\.\w+)", PAGE))
    assert listed == {f"heomcore.{name}" for name in heomcore.__all__} - {"heomcore.__version__"}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_argument_is_documented(name):
    section = re.search(r"^Args:\n((?: .*\n)+)", inspect.getdoc(FUNCTIONS[name]), re.MULTILINE)[1]
    arguments = [own for own in inspect.signature(FUNCTIONS[name]).parameters if own != "self"]
    assert re.findall(r"^    \**(\w+): ", section, re.MULTILINE) == arguments


@pytest.mark.filterwarnings("error::heomcore.StudyWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_example_runs(name, names):
    example = doctest.DocTestParser().get_doctest(WITH_EXAMPLES[name].__doc__, dict(names), name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
