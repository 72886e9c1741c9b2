import bpcfast


def test_the_phone_preset_resembles_real_prints():
    templates, originals, fakes = bpcfast.simulate(24, 228)
    (d, length), (e, _) = (
        bpcfast.count_flips(templates, bpcfast.binarize(c)) for c in (originals, fakes)
    )
    p, q = d.sum(axis=0) / length.sum(axis=0), e.sum(axis=0) / length.sum(axis=0)
    assert 0.295 < p.mean() < q.mean() < 0.325 and 100 < (p <= 0.01).sum() < 150
    assert 2 < q[p <= 0.01].mean() / p[p <= 0.01].mean() < 5
