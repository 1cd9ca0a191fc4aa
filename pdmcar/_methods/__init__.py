"""The test statistics, from the sums over the rows to their χ² limits and when those hold."""

from pdmcar._methods.aleksic import An, An1, An2
from pdmcar._methods.little import Little
from pdmcar._methods.method import Method, Omnibus

METHODS: dict[str, type[Method]] = {
    method.name: method for method in (An2, An, An1, Little, Omnibus)
}
