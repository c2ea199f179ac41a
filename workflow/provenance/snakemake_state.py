"""All that the pipeline asks of Snakemake's own objects.

None of these names is private, but Snakemake does not document them. So pyproject.toml bounds its
version from above, and tests/workflow/ runs each of them for real.
"""

from collections.abc import Callable, Mapping
from typing import Any

Rule = Any

_DEFAULT_RATE_LIMIT = (100, 1)  # jobs, in so many seconds


class SnakemakeState:
    def __init__(self, workflow: Any) -> None:
        """`workflow` is the object that a Snakefile knows by that name."""
        self._workflow = workflow

    @property
    def config_files(self) -> list[str]:
        return [str(path) for path in self._workflow.overwrite_configfiles]

    @property
    def config_entries(self) -> list[str]:
        """These are the words after --config, as they were typed."""
        return list(self._workflow.config_settings.config_args or ())

    @property
    def is_main_process(self) -> bool:
        """A job on a cluster reads the Snakefile again, in another process."""
        return bool(self._workflow.is_main_process)

    @property
    def runs_jobs(self) -> bool:
        return bool(self._workflow.executor_plugin) and not self._workflow.dryrun

    @property
    def forced(self) -> list[str]:
        """These are the rules and files after --forcerun. They are known once jobs are planned."""
        return sorted(map(str, self._workflow.dag_settings.forcerun))

    @property
    def forces_all(self) -> bool:
        return bool(self._workflow.dag_settings.forceall)

    @property
    def rules(self) -> list[Rule]:
        return list(self._workflow.rules)

    def has_rule(self, name: str) -> bool:
        """In a module, the name is the one before `use rule` has changed it."""
        return bool(self._workflow.is_rule(self._workflow.modifier.modify_rulename(name)))

    def lift_default_rate_limit(self) -> None:
        """Local jobs never reach the limit.

        But for its sake each finished job leaves a timer behind that wakes the scheduler every
        second. After a few hundred jobs, that takes up a whole core.
        """
        settings = self._workflow.scheduling_settings
        limit = settings and settings.max_jobs_per_timespan
        is_default = limit and (limit.max_jobs, limit.timespan) == _DEFAULT_RATE_LIMIT
        if is_default and self._workflow.local_exec:
            settings.max_jobs_per_timespan = None


def wildcards_for(rule: Rule, path: str) -> dict[str, str] | None:
    """Returns the wildcards with which the rule makes this file, if it can make it."""
    return dict(rule.get_wildcards(path)) if rule.is_producer(path) else None


def replace_inputs(rule: Rule, inputs: Mapping[str, Callable[[Any], Any]]) -> None:
    """`inputs` must have each name that the rule's inputs had."""
    rule.input.clear()
    rule.set_input(**inputs)
