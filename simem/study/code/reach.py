"""The statements of a module that can bear on one of its functions."""

import ast

_OPAQUE = {"globals", "eval", "exec", "vars", "__name__"}


def _defines(node: ast.stmt) -> set[str]:
    """The names that a statement binds, if it can do nothing else."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef) and not node.decorator_list:
        return {node.name}
    if isinstance(node, ast.Import | ast.ImportFrom) and node.names[0].name != "*":
        return {(alias.asname or alias.name).split(".")[0] for alias in node.names}
    calls = any(isinstance(inner, ast.Call) for inner in ast.walk(node))
    if (
        isinstance(node, ast.Assign)
        and not calls
        and all(isinstance(t, ast.Name) for t in node.targets)
    ):
        return {target.id for target in node.targets if isinstance(target, ast.Name)}
    return set()


def reachable(tree: ast.Module, function: str) -> list[ast.stmt]:
    """The statements that can bear on a function, so that adding another reruns nothing."""
    body = [
        node
        for node in tree.body
        if not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant))
        and not (isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'")
    ]
    names = {function}
    while True:
        kept = [node for node in body if not _defines(node) or _defines(node) & names]
        used = {n.id for node in kept for n in ast.walk(node) if isinstance(n, ast.Name)}
        if used & _OPAQUE:
            return body
        if used <= names:
            return kept
        names |= used
