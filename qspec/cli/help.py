"""Where commands differ from Typer's: in how `--help` writes options, and in repeated ones."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from qspec.core.errors import InputError


class _Plain:
    """A flag shows no value, and any other option the last word of its name."""

    def get_params(self, ctx: Any) -> list[Any]:
        parameters = super().get_params(ctx)  # type: ignore[misc]
        for one in parameters:
            if one.param_type_name == "option" and one.metavar is None:
                one.metavar = "" if one.is_flag else one.opts[0].split("-")[-1].upper()
        return list(parameters)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        pieces = super().collect_usage_pieces(ctx)  # type: ignore[misc]
        return [piece.replace("{", "").replace("}", "") for piece in pieces]


class Command(_Plain, TyperCommand):
    """A subcommand of qspec, with plainer `--help`, which refuses an option that is given twice."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Parse as Typer does, but refuse a second value for an option that takes one.

        Typer would silently drop the first.
        """
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for one in given:
            if given.count(one) > 1 and not (one.multiple or getattr(one, "is_flag", False)):
                raise InputError(f"{one.opts[0]} is given twice, but takes one value.")
        return super().parse_args(ctx, args)


class Commands(_Plain, TyperGroup):
    """The top-level `qspec` command. It is Typer's group of subcommands, with a tidier `--help`."""
