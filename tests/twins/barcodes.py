"""Barcode neighbours, from the listed side as the paper defines them."""


def labels(observed, listed, indels):
    """The listed barcodes that may have given the observed one."""
    substituted = {known for known in listed if sum(a != b for a, b in zip(known, observed, strict=True)) == 1}
    if substituted or not indels:
        return substituted

    def shifted(known):
        for at in range(len(known)):
            for base in "ACGT":
                yield known[:at] + base + known[at:-1]
                yield known[:at] + known[at + 1 :] + base

    return {known for known in listed if known != observed and observed in set(shifted(known))}
