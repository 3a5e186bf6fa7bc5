"""Reading Modelica with pymoca's parser. Its parse tree is taken directly, since its AST has no line numbers."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from ...errors import InputError
from .syntax import ClassDefinition, Declaration, Modifier, Refusal, Syntax, outside

_BACKSLASH = "\ue000"  # stands for an escaped one, after which pymoca's lexer misses the end of a string
_BEFORE_CLASS_ANNOTATION = re.compile(
    r'(^| )(;|equation|algorithm|public|protected|(model|block|class|package|function) \w+( ")?)$'
)


@lru_cache(maxsize=16)
def parse(text: str) -> ClassDefinition:
    """A file, as a nameless package of its classes."""
    try:
        import antlr4
        from antlr4.error.ErrorListener import ErrorListener
        from antlr4.ListTokenSource import ListTokenSource
        from pymoca.generated.ModelicaLexer import ModelicaLexer
        from pymoca.generated.ModelicaParser import ModelicaParser
    except ImportError:
        raise InputError(
            "reading Modelica needs pymoca, which is attitwin's extra `modelica`. Run: pip install pymoca"
        ) from None

    class Strict(ErrorListener):  # type: ignore[misc]
        def syntaxError(self, parser: Any, token: Any, line: int, column: int, message: str, error: Any) -> None:
            raise _syntax_error(token.text if token else message.partition(": ")[2][1:2], line)

    def strict(reader: Any) -> Any:
        reader.removeErrorListeners()
        reader.addErrorListener(Strict())
        return reader

    lexer = strict(ModelicaLexer(antlr4.InputStream(text.replace("\\\\", _BACKSLASH) + "\n")))
    tokens = list(_without_annotations([token for token in lexer.getAllTokens() if not token.channel]))
    file = ClassDefinition("", 1, "package")
    if not tokens:
        return file
    parser = strict(ModelicaParser(antlr4.CommonTokenStream(ListTokenSource(tokens))))
    tree = parser.stored_definition()
    if (rest := parser.getCurrentToken()).type != antlr4.Token.EOF:  # the grammar stops at what it cannot read
        raise _syntax_error(rest.text, rest.line)
    for stored in tree.stored_definition_class():
        file.add(_class(stored.class_definition()))
    return file


def _syntax_error(text: str, line: int) -> Refusal:
    place = "the end of the file" if text == "<EOF>" else repr(text[:40])
    return Refusal(f"syntax error at {place}. Check this line, and the `;` and the brackets before it.", line)


def _without_annotations(tokens: list[Any]) -> Iterator[Any]:
    """Annotations are slow to parse, and the grammar takes that of a class only at its end."""
    rest, before = iter(tokens), ["", "", ""]
    for token in rest:
        if token.text != "annotation":
            before = [*before[1:], '"' if token.text.startswith('"') else token.text]
            yield token
            continue
        depth = 0
        for inner in rest:
            depth += (inner.text == "(") - (inner.text == ")")
            if depth <= 0:
                break
        after = next(rest, None)
        if not after or inner.text != ")":
            raise _syntax_error(token.text, token.line)
        if after.text != ";" or not _BEFORE_CLASS_ANNOTATION.search(" ".join(before)):
            before = [*before[1:], after.text]
            yield after


def _rule(tree: Any) -> str:
    return type(tree).__name__.removesuffix("Context").lower()


def _words(tree: Any) -> set[str]:
    return {child.getText() for child in tree.getChildren() if not child.getChildCount()} - {""}


def _string(token: Any) -> str:
    text = re.sub(r"\\(.)", lambda escape: " " if escape[1].isalpha() else escape[1], token.getText()[1:-1])
    return text.replace(_BACKSLASH, "\\")


def _doc(comment: Any) -> str:
    return "".join(map(_string, comment.STRING()))


def _class(tree: Any) -> ClassDefinition:
    body, prefixes, line = tree.class_specifier(), tree.class_prefixes(), tree.start.line
    name, kind = body.getChild(0).getText(), prefixes.class_type().stop.text
    found = ClassDefinition(name, line, f"partial {kind}" if prefixes.PARTIAL() else kind)
    match _rule(body):
        case "class_spec_comp":
            if body.stop.text != name:
                raise Refusal(f"{name} ends as {body.stop.text}. Write `end {name};`.", body.stop.line)
            found.doc = _doc(body.string_comment())
            _compose(found, body.composition())
        case "class_spec_base":
            base, words = _reference(body.component_reference()), _words(body.base_prefix().type_prefix())
            modifier = Modifier(line, None, _modifiers(body.class_modification()))
            found.bases.append(Declaration(name, line, base.text, frozenset(words), base.parts, modifier))
        case "class_spec_enum" if body.enum_list():
            found.kind = "enumeration"
            for number, item in enumerate(body.enum_list().enumeration_literal(), start=1):
                value = Modifier(line, Syntax("number", line, str(number)))
                found.add(Declaration(item.start.text, line, "Integer", frozenset({"constant"}), (), value))
        case _:
            raise outside("this form of class", line)
    return found


def _compose(found: ClassDefinition, composition: Any) -> None:
    for part in composition.getChildren():
        if _rule(part) == "element_list":
            for element in part.element():
                _add_element(found, element.getChild(0), {"protected"} if part in composition.epro else set())
        elif _rule(part) in ("equation_section", "algorithm_section"):
            heading = "initial " * bool(part.INITIAL()) + _rule(part).removesuffix("_section")
            found.sections.append(Syntax("block", part.start.line, heading, _block(part.children[-1]).parts))
        elif part.getText() == "external":
            found.sections.append(Syntax("block", part.symbol.line, "external"))


def _add_element(found: ClassDefinition, element: Any, words: set[str]) -> None:
    line = element.start.line
    if _rule(element) == "import_clause":
        full = element.component_reference().getText().lstrip(".")
        if element.import_list():
            found.imports += [(name, f"{full}.{name}") for name in element.import_list().getText().split(",")]
        else:
            short = element.IDENT().getText() if element.IDENT() else full.rpartition(".")[2]
            found.imports.append(("*" if ".*" in _words(element) else short, full))
    elif _rule(element) == "extends_clause":
        modifier = Modifier(line, None, _modifiers(element.class_modification()))
        found.bases.append(Declaration("", line, element.component_reference().getText(), frozenset(), (), modifier))
    elif element.REDECLARE():
        raise outside("`redeclare`", line)
    elif element.class_elem:
        found.add(_class(element.class_elem))
    else:
        clause = element.comp_elem
        words = words | _words(element) | _words(clause.type_prefix())
        for each in clause.component_list().component_declaration():
            named, line = each.declaration(), each.start.line
            prefixes = frozenset(words | {"if"} if each.condition_attribute() else words)
            sizes = _subscripts(named) + _subscripts(clause)  # Real[3] x[2] is 2 by 3
            modifier, doc = _modifier(named.modification(), line), _doc(each.comment().string_comment())
            type_name = clause.type_specifier().getText()
            found.add(Declaration(named.start.text, line, type_name, prefixes, sizes, modifier, doc))


def _modifier(tree: Any, line: int) -> Modifier:
    if not tree:
        return Modifier(line)
    members = _modifiers(tree.class_modification()) if _rule(tree) == "modification_class" else {}
    return Modifier(line, _expression(tree.expression()) if tree.expression() else None, members)


def _modifiers(tree: Any) -> dict[str, Modifier]:
    members: dict[str, Modifier] = {}
    for argument in tree.argument_list().argument() if tree and tree.argument_list() else ():
        plain, line = argument.element_modification_or_replaceable(), argument.start.line
        if not plain or not plain.element_modification():
            members["redeclare"] = Modifier(line)  # which no class has, and so is refused where it is used
            continue
        name, *inner = plain.element_modification().component_reference().getText().split(".")
        modifier = _modifier(plain.element_modification().modification(), line)
        for member in reversed(inner):
            modifier = Modifier(line, None, {member: modifier})
        earlier = members.get(name, Modifier(line))
        if (earlier.value and modifier.value) or earlier.members.keys() & modifier.members.keys():
            raise Refusal(f"{name} is modified twice. Keep one.", line)
        members[name] = modifier.over(earlier)
    return members


def _block(tree: Any) -> Syntax:
    lines = [child.getChild(0) for child in tree.getChildren() if child.getChildCount()]
    return Syntax("block", tree.start.line, "", tuple(map(_equation, lines)))


def _equation(tree: Any) -> Syntax:
    """Or a statement."""
    line, first = tree.start.line, tree.getChild(0)
    match _rule(tree):
        case "equation_simple":
            return Syntax("equation", line, "", (_expression(first), _expression(tree.expression())))
        case "statement_component_reference" if tree.expression():
            return Syntax("assignment", line, "", (_reference(first), _expression(tree.expression())))
        case "statement_component_reference" | "equation_function":
            return _call(first, tree.function_call_args())
        case "statement_component_function":
            call = _call(tree.component_reference(), tree.function_call_args())
            return Syntax("assignment", line, "", (_tuple(tree.output_expression_list()), call))
        case "equation_if" | "statement_if":
            blocks = [*map(_block, first.blocks), Syntax("block", line)]
            return _choice(line, first.conditions, blocks)
        case "equation_for" | "statement_for":
            return Syntax("for", line, "", (_block(first.block), *_iterators(first.indices)))
    return Syntax("outside", line, f"`{tree.start.text}`")


def _choice(line: int, conditions: list[Any], branches: list[Syntax]) -> Syntax:
    """An `elseif` is an `if` within the `else`."""
    if not conditions:
        return branches[0]
    return Syntax(
        "if", line, "", (_expression(conditions[0]), branches[0], _choice(line, conditions[1:], branches[1:]))
    )


def _iterators(tree: Any) -> Iterator[Syntax]:
    for each in tree.for_index():
        line = each.start.line
        span = _expression(each.expression()) if each.expression() else Syntax("outside", line, "`for` with no range")
        yield Syntax("iterator", line, each.start.text, (span,))


def _expression(tree: Any) -> Syntax:
    line, inner = tree.start.line, [child for child in tree.getChildren() if child.getChildCount()]

    def node(kind: str, text: str = "") -> Syntax:
        return Syntax(kind, line, text, tuple(map(_expression, inner)))

    match _rule(tree):
        case "simple_expression" if len(inner) > 1:
            return node("range")
        case "expression_simple" | "simple_expression" | "expr_primary" | "argument_expression":
            return _expression(inner[0])
        case "expression_if":
            return _choice(line, tree.conditions, list(map(_expression, tree.blocks)))
        case rule if rule.startswith("expr_"):
            return node("operator", *_words(tree))
        case "primary_unsigned_number":
            if not re.fullmatch(r"\d+(\.\d*)?([eE][-+]?\d+)?", tree.getText()):
                raise _syntax_error(tree.getText(), line)
            return node("number", tree.getText())
        case "primary_false" | "primary_true":
            return node("number", str(int(tree.getText() == "true")))
        case "primary_string":
            return node("string", _string(tree))
        case "primary_function" | "primary_derivative" | "primary_initial":
            return _call(tree.getChild(0), tree.function_call_args())
        case "primary_component_reference":
            return _reference(inner[0])
        case "primary_output_expression_list" if inner:
            return _tuple(inner[0])
        case "primary_expression_list":
            return node("matrix")
        case "expression_list":
            return node("block")
        case "primary_function_arguments":
            return Syntax("array", line, "", _arguments(inner[0]))
        case "primary_end":
            return node("end")
    return Syntax("outside", line, f"`{tree.getText()[:40]}`")


def _tuple(tree: Any) -> Syntax:
    """Brackets around one expression are that expression. A result that is passed over is a colon."""
    members = [gap := Syntax("colon", tree.start.line)]
    for child in tree.getChildren():
        if child.getChildCount():
            members[-1] = _expression(child)
        else:
            members.append(gap)
    return members[0] if len(members) == 1 else Syntax("tuple", gap.line, "", tuple(members))


def _reference(tree: Any) -> Syntax:
    elements = tree.component_reference_element()
    if any(element.array_subscripts() for element in elements[:-1]):
        return Syntax("outside", tree.start.line, "an array of components")
    name = "." * (tree.start.text == ".") + ".".join(element.start.text for element in elements)
    return Syntax("name", tree.start.line, name, _subscripts(elements[-1]))


def _subscripts(tree: Any) -> tuple[Syntax, ...]:
    given = tree.array_subscripts().subscript() if tree.array_subscripts() else ()
    return tuple(_expression(s.expression()) if s.expression() else Syntax("colon", s.start.line) for s in given)


def _call(name: Any, brackets: Any) -> Syntax:
    arguments = brackets.function_arguments()
    return Syntax("call", brackets.start.line, name.getText(), _arguments(arguments) if arguments else ())


def _arguments(tree: Any) -> tuple[Syntax, ...]:
    line, given = tree.start.line, list(map(_expression, tree.function_argument()))
    if loops := tree.for_indices():
        if len(given) > 1 or len(loops) > 1:
            raise _syntax_error("for", line)
        given = [Syntax("generator", line, "", (*given, *_iterators(loops[0])))]
    named = tree.named_arguments().named_argument() if tree.named_arguments() else ()
    return (*given, *(Syntax("named", line, n.start.text, (_expression(n.function_argument()),)) for n in named))
