"""The derived mathematics, as users see it."""

from __future__ import annotations

from epiforge.codegen.derive.mathematics import PublicMathematics


class Symbolic(PublicMathematics):
    """A model's mathematics as SymPy objects, each derived when first asked for.

    Symbols are plain: `sympy.Symbol("beta")` is the parameter beta, and a group is `Symbol("I[child]")`. Definitions
    are written out, so that every expression can be differentiated as it stands; `named` keeps them by name.
    """

    def __repr__(self) -> str:
        return f"<Symbolic {self._spec.name}: rhs, jacobian, disease_free, F, V, r0, hamiltonian, adjoint, control_law>"

    def _repr_html_(self) -> str:
        from epiforge.codegen.present import html
        from epiforge.codegen.present.derivation import SECTIONS, Derivation

        derivation = Derivation(self._stated)
        sections = [derivation.section(key) for key in SECTIONS]
        return html.fragment(filter(None, sections))
