"""Prints what the stock provider reads. The arguments: a URL, the user, and each flag's default."""

import json
import sys

from openfeature import api
from openfeature.contrib.provider.ofrep import OFREPProvider
from openfeature.evaluation_context import EvaluationContext

url, user, defaults = sys.argv[1], json.loads(sys.argv[2]), json.loads(sys.argv[3])
api.set_provider(OFREPProvider(url))
client = api.get_client()
context = EvaluationContext(user.pop("targetingKey"), user)
getters = {
    bool: client.get_boolean_value,
    int: client.get_integer_value,
    float: client.get_float_value,
    str: client.get_string_value,
    dict: client.get_object_value,
}
values = {key: getters[type(it)](key, it, context) for key, it in defaults.items()}
print(json.dumps(values))
