"""Which subshells a free atom fills."""

# l of each subshell in Madelung's order: 1s 2s 2p 3s 3p 4s 3d ...
_FILLING = [l for rank in range(1, 9) for l in range((rank - 1) // 2, -1, -1)]
# Electrons that the ground state has in d, and not in s or in f, against that order (NIST Atomic Spectra Database)
_FROM_S = {24: 1, 29: 1, 41: 1, 42: 1, 44: 1, 45: 1, 46: 2, 47: 1, 78: 1, 79: 1}
_FROM_F = {57: 1, 58: 1, 64: 1, 89: 1, 90: 2, 91: 1, 92: 1, 93: 1, 96: 1}
_BY_SHELL = [l for n in range(1, 7) for l in range(min(n, 4))]  # as core potentials take them: 1s 2s 2p 3s 3p 3d ...
_XENON = 54  # the one core that skips a subshell


def configuration(number: int) -> tuple[dict[int, int], int]:
    """The ground state's electrons for each l, and the l that is filled last."""
    from_s, from_f = _FROM_S.get(number, 0), _FROM_F.get(number, 0)
    electrons = {0: -from_s, 1: 0, 2: from_s + from_f, 3: -from_f}
    for l in _FILLING:
        electrons[l] += min(number, 4 * l + 2)
        number -= 4 * l + 2
        if number <= 0:
            break
    return electrons, l if electrons[l] else 2


def core_configuration(number: int, count: int) -> dict[int, int]:
    """For each l, the electrons of this element among the `count` that a core potential stands for."""
    if count == _XENON:
        return configuration(_XENON)[0]
    whole, core = configuration(number)[0], dict.fromkeys(range(4), 0)
    for l in _BY_SHELL:
        core[l] += min(count - sum(core.values()), 4 * l + 2, whole[l] - core[l])
    return core
