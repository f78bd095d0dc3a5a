import importlib
import pkgutil

import pytest

import monitor

PACKAGES = [found.name for found in pkgutil.iter_modules(monitor.__path__) if found.ispkg]


@pytest.mark.parametrize("package", PACKAGES)
def test_every_export_imports_and_has_a_docstring(package):
    module = importlib.import_module(f"monitor.{package}")
    for name in module.__all__:
        exported = getattr(module, name)
        assert callable(exported), f"{name} is hidden by a module of that name"
        # A dataclass without a docstring is given its signature as one.
        assert exported.__doc__, name
        assert not exported.__doc__.startswith(f"{name}("), name
