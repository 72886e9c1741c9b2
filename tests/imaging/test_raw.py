import numpy as np
import pytest

import bpcfast
from bpcfast.errors import Unreadable
from bpcfast.imaging.formats import raster, raw

COLOUR = np.random.default_rng(0).integers(0, 256, (6, 10, 3), np.uint8)
GREY, OTHER = bpcfast.read_image(COLOUR), COLOUR[..., 0]
STORED = {
    "Mono8": GREY,
    **{f"Mono{bits}": GREY.astype("<u2") << bits - 8 for bits in (10, 12, 14, 16)},
    "RGB8": COLOUR,
    "BGR8": COLOUR[..., ::-1],
    "RGBa8": np.dstack([COLOUR, OTHER]),
    "BGRa8": np.dstack([COLOUR[..., ::-1], OTHER]),
    "YUV422_8": np.dstack([GREY, OTHER]),
    "YUV422_8_UYVY": np.dstack([OTHER, GREY]),
    **{f"YCbCr{kind}422_8": np.dstack([GREY, OTHER]) for kind in ("", "601_", "709_")},
    **{f"YCbCr{kind}422_8_CbYCrY": np.dstack([OTHER, GREY]) for kind in ("", "601_", "709_")},
    "YCbCr8": np.dstack([GREY, OTHER, OTHER]),
    **dict.fromkeys(("YCbCr8_CbYCr", "YUV8_UYV"), np.dstack([OTHER, GREY, OTHER])),
}


def decoded(stored, name, padding=0):
    data = b"".join(row.tobytes() + bytes(padding) for row in stored)
    stride = len(data) // len(stored) if padding else None
    return raw.layout_of(len(data), 10, 6, name, stride).decode(data)


@pytest.mark.parametrize("padding", [0, 3])
def test_every_format_gives_the_grey_of_its_picture(padding):
    for name, stored in STORED.items():
        expected = stored if name.startswith("Mono") else GREY
        assert np.array_equal(decoded(stored, name.upper(), padding), expected), name
    orange = {"R": 250, "G": 120, "B": 10}
    for block in ("RGGB", "GRBG", "GBRG", "BGGR"):
        mosaic = np.tile(np.uint8([orange[colour] for colour in block]).reshape(2, 2), (3, 5))
        assert (decoded(mosaic, f"Bayer{block[:2]}8", padding) == 146).all(), block
        for bits in (10, 12, 16):
            deep = decoded(mosaic.astype("<u2") << bits - 8, f"Bayer{block[:2]}{bits}", padding)
            assert (np.rint(deep / 2 ** (bits - 8)) == 146).all(), (block, bits)
    assert len(raw.FORMATS) == len(STORED) + 16
    assert np.array_equal(decoded(STORED["YUV422_8_UYVY"], "YUV422Packed", padding), GREY)


def test_twelve_bits_in_the_wrong_order_are_noticed():
    with pytest.raises(Unreadable, match="low byte first"):
        decoded(STORED["Mono12"].byteswap(), "Mono12")


def test_the_bytes_must_be_exactly_the_picture():
    for size, stride in ((59, None), (61, None), (54, 9), (69, 12), (71, 12)):
        with pytest.raises(Unreadable, match="stride"):
            raw.layout_of(size, 10, 6, "Mono8", stride)


def test_the_last_row_needs_no_padding():
    data = np.pad(GREY, ((0, 0), (0, 2))).tobytes()[:-2]
    assert np.array_equal(raw.layout_of(70, 10, 6, "Mono8", 12).decode(data), GREY)


def test_a_caller_can_decline_large_pictures_for_a_while():
    with raster.at_most(60):
        decoded(GREY, "Mono8")
    with raster.at_most(59), pytest.raises(raster.TooMany):
        decoded(GREY, "Mono8")
    decoded(GREY, "Mono8")
