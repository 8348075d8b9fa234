"""The model as SBML."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from epiforge._core.model import Core
from epiforge._docstrings import with_shared_options
from epiforge._prepare.signals import varies
from epiforge.codegen.spec.records import Input
from epiforge.codegen.spec.values.overrides import Overrides
from epiforge.codegen.spec.values.revise import revised
from epiforge.errors import SpecError
from epiforge.runtime import signals
from epiforge.runtime.support.arrays import Array
from epiforge.runtime.support.atomic_write import write_atomically


class SbmlMethods(Core):
    @with_shared_options
    def to_sbml(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        parameters: Overrides | None = None,
        initial: Overrides | None = None,
        controls: Overrides | None = None,
    ) -> str:
        """Write the model as SBML Level 3 Version 2, with its groups written out and its controls constant.

        Args:
            path: A file to write the text to. Only an earlier export that nobody has edited is ever replaced.
            $parameters
            $initial
            $constant_controls

        Returns:
            The SBML text.

        Raises:
            SpecError: The file exists or cannot be written, a control is not constant, the model has a feature that
                SBML lacks, or the extra `sbml` is not installed.

        Example:
            >>> "<sbml" in epiforge.load("sir").to_sbml()
            True
        """
        from epiforge._control.incidence import without_groups
        from epiforge.codegen.sbml.write.checksum import with_checksum
        from epiforge.codegen.sbml.write.exporter import export_sbml
        from epiforge.codegen.spec.expand import expand_groups

        if hasattr(controls, "values") and any(map(varies, (controls or {}).values())):
            raise SpecError("'to_sbml' takes constant controls. For one that varies, declare it under 'inputs'.")
        if path is not None and Path(path).suffix.lower() in (".yaml", ".yml"):
            raise SpecError(f"cannot write SBML to '{path}', which would be read as a spec: use .xml")
        spec = revised(self._values, parameters, initial, controls, None, None)
        spec = expand_groups(replace(spec, infections=without_groups(self)))
        curves = {item.name: _curve(item) for item in spec.inputs}
        text = with_checksum(export_sbml(spec, curves))
        if path is not None:
            write_model(Path(path).expanduser(), text)
        return text


def _curve(item: Input) -> tuple[Array, Array]:
    """The knots of an input without groups, and its cubic after each. Of a repeating input, they cover one period."""
    if item.period is None:
        signal = signals.interpolated(item.times, item.values, item.interpolate)
    else:
        signal = signals.repeated(item.times, item.values, item.interpolate, item.period, item.times[0], item.times[0])
    return signal.knots, signal.cubics[:, 0]


def write_model(path: Path, text: str) -> None:
    """Writes a new file, or replaces an untouched export. Any model file but that may be someone's only copy."""
    from epiforge.codegen.sbml.write.checksum import has_valid_checksum

    try:
        write_atomically(path, text.encode(), new=not has_valid_checksum(path))
    except FileExistsError:
        raise SpecError(f"{path} exists already, and a model is never overwritten. Choose another name.") from None
    except (OSError, ValueError) as error:
        raise SpecError(f"cannot write '{path}': {getattr(error, 'strerror', None) or error}") from None
