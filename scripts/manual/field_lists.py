"""Shows a docstring's lines of `name: meaning` as a list, in the manual's Python reference."""

import re

import griffe

_FIELD = re.compile(r"^(\w+(?:, \w+)*): ", re.MULTILINE)


class FieldLists(griffe.Extension):
    """Markdown would join those lines into one paragraph."""

    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        if obj.docstring and len(_FIELD.findall(obj.docstring.value)) > 1:
            obj.docstring.value = _FIELD.sub(r"\n- `\1`: ", obj.docstring.value)
