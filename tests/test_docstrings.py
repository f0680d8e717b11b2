"""`help` on every public name says what goes in and what comes out, and its examples run."""

import doctest
import inspect
import re

import pytest

import qiskit_mpo
from qiskit_mpo import MPOSimulator, library, plot, primitives
from qiskit_mpo.provider.options import WITHOUT_EFFECT

NAMES = {
    name: getattr(module, name)
    for module in (qiskit_mpo, library, plot, primitives)
    for name in module.__all__
    if name != "__version__"
}
PUBLIC = NAMES | {
    f"{name}.{member}": getattr(kind, member)
    for name, kind in NAMES.items()
    for base in getattr(kind, "__mro__", ())
    if base.__module__.startswith("qiskit_mpo")
    for member in vars(base)
    if not member.startswith("_")
    and isinstance(vars(base)[member], property | classmethod | type(lambda: 0))
}


def section(text, title):
    return "".join(re.findall(rf"^{title}:\n((?: {{4}}.*\n?)+)", text, re.MULTILINE))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_is_explained(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert text
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    signature = inspect.signature(thing)
    listed = section(text, "Args") + section(text, "Attributes")
    for parameter in signature.parameters.values():
        is_listed_by_name = inspect.isclass(thing) and parameter.kind == parameter.VAR_KEYWORD
        assert parameter.name == "self" or is_listed_by_name or f"{parameter.name}:" in listed
    if not inspect.isclass(thing):
        assert bool(section(text, "Returns")) == (signature.return_annotation != "None")


@pytest.mark.parametrize("name", [name for name in PUBLIC if ">>>" in str(PUBLIC[name].__doc__)])
def test_an_example_runs(name):
    names = NAMES | {"library": library}
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, None)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried > failed == 0


def test_the_backend_lists_its_options():
    listed = section(inspect.cleandoc(MPOSimulator.__doc__), "Args")
    assert set(MPOSimulator().options) - set(WITHOUT_EFFECT) <= set(re.findall(r"(\w+):", listed))
