"""A Griffe extension for the way that this project documents its fields and arguments."""

import ast
import re

import griffe

ARGUMENT = re.compile(r"^([a-z_]+(?:, [a-z_]+)*): ", re.MULTILINE)


class ProjectStyle(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: object) -> None:
        """Lines of the form `argument: meaning` become a list."""
        if obj.docstring:
            obj.docstring.value = ARGUMENT.sub(r"- `\1`: ", obj.docstring.value)

    def on_class_members(self, *, node: ast.ClassDef, cls: griffe.Class, agent: griffe.Visitor, **_: object) -> None:
        """The fields become a table, with the comment behind each as its meaning."""
        if "__init__" in cls.members and not cls.members["__init__"].runtime:
            del cls.members["__init__"]  # it is for type checkers, and would hide the real, inherited one
        lines, rows = agent.code.splitlines(), []
        for field in node.body:
            if isinstance(field, ast.AnnAssign):
                name, meaning = ast.unparse(field.target), lines[field.lineno - 1].partition("  # ")[2]
                rows.append(f"| `{name}` | `{ast.unparse(field.annotation)}` | {meaning} |")
                del cls.members[name]
        if rows:
            text = [cls.docstring.value if cls.docstring else "", "", "| Field | Type | Meaning |", "|-|-|-|", *rows]
            cls.docstring = griffe.Docstring("\n".join(text), parent=cls)
            cls.decorators = []  # or a dataclass would be shown with a constructor that lacks those fields
