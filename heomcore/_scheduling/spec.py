"""Tasks as JSON, for the job that will run them."""

from typing import Any

from heomcore._pipeline.task import Cost, Task


def pack_tasks(tasks: list[Task]) -> dict[str, Any]:
    """Tasks share their grids and tables, so each value of a setting is stored once."""
    values = {id(value): value for task in tasks for value in task.settings.values()}
    positions = {key: position for position, key in enumerate(values)}
    packed = [
        {**vars(task), "settings": {key: positions[id(value)] for key, value in task.settings.items()}}
        for task in tasks
    ]
    return {"values": list(values.values()), "tasks": packed}


def unpack_tasks(packed: dict[str, Any]) -> list[Task]:
    tasks = []
    for fields in packed["tasks"]:
        settings = {key: packed["values"][position] for key, position in fields["settings"].items()}
        tasks.append(Task(**{**fields, "settings": settings, "cost": Cost(*fields["cost"])}))
    return tasks
