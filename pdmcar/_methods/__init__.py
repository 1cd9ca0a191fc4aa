"""The methods, one to a file. Each states its own statistic, limits, needs and doubts."""

from pdmcar._methods.an import An
from pdmcar._methods.an1 import An1
from pdmcar._methods.an2 import An2
from pdmcar._methods.little import Little
from pdmcar._methods.method import Method
from pdmcar._methods.omnibus import Omnibus

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (An2, An, An1, Little, Omnibus)
}
