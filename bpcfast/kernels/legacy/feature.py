"""What the later features mean in a model of format version 2. They are NaN until a second look.

A *noise* is the variance that the template does not explain, over the camera's gain in its band.
"""

MATCH = 6
FEATURES = 35
PRINT_NOISE = 15  # in the low band, where the print outweighs the sensor
USUAL_NOISE = 16  # its median over the cells of a grid, which local damage hardly moves
BAND_NOISE, BANDS = 17, 4  # in each band, from the finest down
GRAIN = 21  # log of the finest band's unexplained variance, over the gain in a low band
FINE_GAIN = 22  # log of the camera's gain in the finest band, over that in a low band
COARSE_GAIN = 23  # the same for the lowest band
SMEAR = 24  # how much more blur there is in one direction than across it
TONE_BEND, TONE_CURL = 25, 26  # the square and the cube that straighten the tone curve
CLIPPED_SYMBOLS = 27  # share of the used symbols at the darkest or the brightest level
PATCHINESS = 28  # log of the print's noise over the usual noise
LEFT_OUT = 29  # share of the symbols that are damaged
DAMAGED_PLACES = 30  # for each symbol
BAND_DEVIATION = 31  # the square root of each band's noise, which varies more evenly
