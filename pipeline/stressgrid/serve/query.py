"""The parameters in a request's address. One that is not known is refused, so that no part of a question is lost."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from urllib.parse import urlencode

from stressgrid.base.errors import no_such, refusal


@dataclass(frozen=True)
class Query:
    """A form sends its empty fields too. They are left out of `pairs`."""

    path: str
    pairs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, path: str, pairs: Iterable[tuple[str, str]]) -> "Query":
        return cls(path, tuple((name, value) for name, value in pairs if value.strip()))

    def require_only(self, known: Collection[str]) -> None:
        for name, _ in self.pairs:
            if name not in known:
                raise no_such("parameter", name, known)

    def all(self, name: str) -> list[str]:
        return [value for key, value in self.pairs if key == name]

    def get(self, name: str) -> str | None:
        values = self.all(name)
        if len(values) > 1:
            raise refusal(name, "give this once", values[1])
        return values[0] if values else None

    def needed(self, name: str) -> str:
        value = self.get(name)
        if value is None:
            raise refusal(name, "this page needs it")
        return value

    def without(self, *names: str) -> "Query":
        return Query(self.path, tuple(pair for pair in self.pairs if pair[0] not in names))

    def changed(self, **values: object) -> "Query":
        """A value of None leaves its parameter out."""
        added = tuple((name, str(value)) for name, value in values.items() if value is not None)
        return Query(self.path, self.without(*values).pairs + added)

    def __str__(self) -> str:
        return f"{self.path}?{urlencode(self.pairs)}" if self.pairs else self.path


def address(path: str, **values: object) -> str:
    return str(Query(path).changed(**values))
