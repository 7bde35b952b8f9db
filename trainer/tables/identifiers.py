"""Which columns say who a person is. They tell people apart, and their entries reach no output."""

import re
from collections.abc import Mapping, Sequence

from trainer.tables.numbers import Cell
from trainer.tables.table import name_words

_PATIENT = (
    "pt|pat|patient(en|e)?|paciente|paziente|subject|subj|sujet|sub|participante?|ppt|person|client|volunteer"
    "|proband(en)?|teilnehmer|animal"
)
# Survey tools also use these for the number of a response.
_ENTRY = "user|respondent|recipient|record|study|case|screening|enrol+ment|hosp(ital)?|nhs|chart|unique|anon|prolific"
_LABEL = "p?id|uuid|code|key|no|nr|num|number|nummer|numéro|#|name|identifier|initials|label|kennung"
_NAME = r"((first|last|full|sur|given|family|vor|nach) ?)?name|(pré)?nom|nombre|nome|naam|apellidos?"
_ONLY_PEOPLE = r"mrn|e ?mail|correo|courriel|medical record|usubjid|ssn|dob|date of birth|birth ?date|geburtsdatum"
_A_PATIENT = re.compile(
    rf"(your |the )?({_PATIENT})"
    rf"|.*\b(({_PATIENT})( s)? ?({_LABEL}|{_NAME})|({_LABEL}) (\w+ )?({_PATIENT})|{_ONLY_PEOPLE})(?![^\W\d]).*"
)
_A_PERSON = re.compile(
    rf"(.*\byour |the )?({_ENTRY}|{_NAME}|(p|s|u)?id|initials|pseudonym|who|login|(tele|mobile )?phone( number)?)"
    rf"|.*\b(({_ENTRY}) ?({_LABEL}|{_NAME})|external (data )?reference|survey identifier)"
)
_PRIVATE = re.compile(r"\b(id|phone|zip|post ?code|serial|ip ?address|latitude|longitude)\b|birth")
_EMAIL = re.compile(r"[^@\s]+@[^@\s]+\.[a-z]{2,}", re.IGNORECASE)


def _words(name: str) -> str:
    return " ".join(re.findall(r"[\w#]+", name_words(name[:200])))


def names_a_patient(name: str) -> bool:
    """Such as `patient_id` or `MRN`, but not `ID` or `record_id`, which may count responses."""
    return bool(_A_PATIENT.fullmatch(_words(name)))


def names_a_person(name: str) -> bool:
    return names_a_patient(name) or bool(_A_PERSON.fullmatch(_words(name)))


def person_columns(names: Sequence[str], labels: Mapping[str, str]) -> set[str]:
    """The columns that name people, by their own name or by the question that they stand for."""
    return {*filter(names_a_person, names), *(name for label, name in labels.items() if names_a_person(label))}


def may_identify(name: str) -> bool:
    return names_a_person(name) or bool(_PRIVATE.search(_words(name)))


def is_email(cell: Cell) -> bool:
    return isinstance(cell, str) and "@" in cell and len(cell) < 255 and bool(_EMAIL.fullmatch(cell))
