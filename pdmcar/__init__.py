from pdmcar._errors import MCARError, MCARWarning, NotTestableError
from pdmcar._example import example_frame
from pdmcar._hosts.pandas import DataFrameAccessor
