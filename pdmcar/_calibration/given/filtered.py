from pdmcar._given.adjustment import Adjustment

readjusted = Adjustment.readjusted  # (shim)
