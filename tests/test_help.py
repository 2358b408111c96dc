"""What `help()` shows of each public name, and that its examples hold."""

import doctest
import inspect
import re

import numpy as np
import pytest

import fastifd as ifd

MODULES = [ifd, ifd.priors, ifd.nonlinear, ifd.dense, ifd.linalg, ifd.reference]


def exported(module):
    own = [
        name for name, thing in vars(module).items() if getattr(thing, "__module__", "") == module.__name__
    ]
    return getattr(module, "__all__", [name for name in own if not name.startswith("_")])


def public_objects():
    """Each function, class, method and property, once, by its qualified name."""
    found = {}
    for module in MODULES:
        for name in exported(module):
            thing = getattr(module, name)
            if inspect.isclass(thing) or inspect.isfunction(thing):
                found[f"{module.__name__}.{name}"] = thing
            for owner in thing.__mro__ if inspect.isclass(thing) else ():
                for key, member in vars(owner).items():
                    is_ours = owner.__module__.startswith("fastifd")
                    is_code = inspect.isroutine(member) or isinstance(member, property)
                    if is_ours and is_code and not key.startswith("_"):
                        found[f"{owner.__module__}.{owner.__name__}.{key}"] = getattr(owner, key)
    return found


OBJECTS = public_objects()
WITH_EXAMPLES = [name for name, thing in OBJECTS.items() if ">>>" in (thing.__doc__ or "")]


@pytest.mark.parametrize("name", OBJECTS)
def test_help_names_each_parameter(name):
    thing = OBJECTS[name]
    text = inspect.getdoc(thing)
    assert text
    if isinstance(thing, property):
        return
    signature = inspect.signature(thing)
    assert "numpy._typing" not in str(signature)
    if "Attributes\n" in text and "Parameters\n" not in text:  # a result, which users do not build
        return
    described = " ".join(re.findall(r"^(\S.*?)(?: : .*)?$", text.partition("Parameters\n")[2], re.MULTILINE))
    assert set(signature.parameters) - {"self"} <= set(re.findall(r"\w+", described))


def test_each_function_and_class_has_an_example():
    names = {f"{module.__name__}.{name}" for module in MODULES for name in exported(module)}
    assert names & set(OBJECTS) <= set(WITH_EXAMPLES)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
@pytest.mark.slow
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "ifd": ifd, "nonlinear": ifd.nonlinear, "dense": ifd.dense, "__name__": "example"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), names, name, None, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example).failed
