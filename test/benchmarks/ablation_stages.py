"""The stages of the solvers, each with the edits (file, old text, new text) that remove it."""

PROJECTION, JOIN, PEAKS = (f"correction/_{name}.py" for name in ("projection", "join", "peaks"))
AIMS, PASSES, PREDICTORS, SEARCH, STATE = (
    f"correction/_repair/_{name}.py"
    for name in ("aims", "passes", "predictors", "parity_search", "state")
)
STAGES = {
    "None: the repair only draws other random numbers": [
        (STATE, "= hashed(raw.bits)[source] +", "= scrambled(hashed(raw.bits))[source] +")
    ],
    "Projection: shrink the long parities": [(PROJECTION, "share[:, :3] = 1", "share[:] = 1")],
    "Projection: lower no outcome by more than 3σ": [
        (PROJECTION, "_MOST_LOWERED = 3.0", "_MOST_LOWERED = 1e9")
    ],
    "Projection: keep the other bits unbiased beside bits that stay as read": [
        (PROJECTION, "if values.shape[1] > 1:", "if False:")
    ],
    "Repair: fit the regression on the other half of the shots": [
        (PREDICTORS, "[columns[..., half:], columns[..., :half]] if as_read else ", "")
    ],
    "Repair: take the best predicted bits first": [
        (PREDICTORS, "np.lexsort(ranks)", "np.lexsort(0 * np.array(ranks))")
    ],
    "Repair: the most correlated bits as features": [
        (PREDICTORS, "_PARTNER_LEVEL = 5.0", "_PARTNER_LEVEL = 1e9")
    ],
    "Repair: parities of three and four bits as features": [
        (PREDICTORS, "_UNEXPLAINED = 0.2", "_UNEXPLAINED = 99")
    ],
    "Repair: parities of five or more bits as features": [
        (PREDICTORS, "found = [long, *", "found = [long._replace(members=0 * long.members - 1), *")
    ],
    "Repair: but only those that stand out from all the parities": [
        ("correction/_default.py", "standing_out(long, raw)", "long")
    ],
    "Repair: search for those parities four times": [(SEARCH, "_SEARCHES = 4", "_SEARCHES = 1")],
    "Repair: try the products of parities already found": [
        (SEARCH, "triples[leading]", "triples[:0]")
    ],
    "Repair: the shots that agree on all other bits as a feature": [
        (PASSES, "_MOST_POLLED_ERRORS = 1.3", "_MOST_POLLED_ERRORS = 0")
    ],
    "Repair: sure predictions as a feature": [(AIMS, "_SURE = 0.8", "_SURE = 99")],
    "Repair: weights in place of unlikely flips": [
        (PASSES, "_REWEIGHTING = 0.08", "_REWEIGHTING = 0")
    ],
    "Repair: offset negative numbers of exceptions against other bits'": [
        (AIMS, "kept / np.maximum(found, 1e-9)", "np.ones_like(found)")
    ],
    "Repair: carry that balance into later rounds": [
        (AIMS, "owed = -np.maximum(", "owed = 0 * np.maximum(")
    ],
    "Repair: the last bit of a parity aims at its unbiased mean": [
        (AIMS, "if turn.parities.size:", "if False:")
    ],
    "Repair: undo gate noise one round of bits at a time": [
        (AIMS, "turn.view], self._z_gains, 1)", "turn.view], 1, 1)"),
        (AIMS, ", -1, 1) / damping", ", -1, 1)"),
    ],
    "Peaks: set them to their unbiased estimates": [(JOIN, "if peaks is None:", "if True:")],
    "Peaks: trust a repeat sooner above 32 bits": [(PEAKS, "= 0.7, 33", "= 0.0, 33")],
    "Peaks: trust a vague estimate less": [(PEAKS, "_REPAIR_ERROR = 0.1", "_REPAIR_ERROR = 1e9")],
    "Peaks: leave each shot out of its own outcome's test": [
        (PEAKS, "np.clip(growth - 1, 0, 1) * seen * own", "0")
    ],
    "Peaks: those that hold too many shots give first": [
        (JOIN, "- gathered(-gaps[places], loose * before + np.maximum(gaps, 0))", "+ 0")
    ],
    "Peaks: take no shots that another outcome is sure of": [
        (JOIN, "np.maximum(shots - sure, 0)", "np.maximum(shots, 0)")
    ],
    "Peaks: keep their total where one finds too few shots": [
        (JOIN, "wanted + _made_up(peaks, available - wanted)", "wanted")
    ],
    "Peaks: restore ⟨Z⟩ and ⟨ZZ⟩ afterwards": [
        (JOIN, "_MOST_BALANCED_BITS = 32", "_MOST_BALANCED_BITS = 0")
    ],
}
