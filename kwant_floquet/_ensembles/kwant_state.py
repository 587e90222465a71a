"""The defining data of Kwant objects, free of caches and of hash order."""

from typing import Any

from kwant import builder, lattice

# Caches, string hashes, and numbers whose last bits depend on LAPACK.
_DERIVED = {"hash", "cached_str", "inv_pv", "reduced_vecs", "transf", "voronoi"}
_SYSTEMS = (builder.FiniteSystem, builder.InfiniteSystem)


def kwant_state(obj: Any) -> dict[str, Any] | None:
    """Return the attributes that define a Kwant object, or None for other objects.

    The order within the dicts among these attributes means nothing.
    """
    if isinstance(obj, builder.SiteFamily | lattice.Polyatomic):
        return {k: v for k, v in vars(obj).items() if k not in _DERIVED}
    if isinstance(obj, lattice.TranslationalSymmetry):
        return {**vars(obj), "site_family_data": _chosen_domains(obj)}
    if isinstance(obj, builder.Builder):
        # A row alternates neighbours and values, and starts with the site itself.
        elements = {
            (site, other): value
            for site, row in obj.H.items()
            for other, value in zip(row[::2], row[1::2], strict=True)
        }
        return {**vars(obj), "H": elements}
    if isinstance(obj, _SYSTEMS):
        hoppings = dict(zip(obj.graph, obj.hoppings, strict=True))
        return {**vars(obj), "hoppings": hoppings, "graph": None, "id_by_site": None}
    return None


def _chosen_domains(symmetry: Any) -> dict[Any, Any]:
    """Keep the unit cells that the user chose; Kwant fills in others on demand."""
    sign = -1 if symmetry.is_reversed else 1
    fresh = lattice.TranslationalSymmetry(*(sign * symmetry.periods))
    chosen = {}
    for family, domain in symmetry.site_family_data.items():
        fresh.add_site_family(family)
        if domain != fresh.site_family_data[family]:
            chosen[family] = domain
    return chosen
