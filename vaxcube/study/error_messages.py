"""pydantic's complaints about a file, in this package's words."""

from pydantic import BaseModel, ValidationError

from vaxcube.text import show_briefly, suggest


def explain(error: ValidationError, schema: type[BaseModel]) -> tuple[str, str]:
    """The key and the problem. A field's description is its rule."""
    # An unknown key comes first: it is often a missing one, misspelt.
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [str(part) for part in fault["loc"] if not isinstance(part, int)]
    if fault["type"] == "invalid_key":
        return str(fault["input"]), "a key must be a text."
    if not path:
        return "", str(fault["ctx"]["error"])
    if path[0] not in schema.model_fields:
        return path[0], f"there is no such key. {suggest(path[0], schema.model_fields)}"
    if fault["type"] == "value_error":
        return ".".join(path), str(fault["ctx"]["error"])
    rule = schema.model_fields[path[0]].description
    if fault["type"] == "missing":
        return path[0], f"is missing. It must be {rule}."
    return path[0], f"must be {rule}, not {show_briefly(fault['input'])}."
