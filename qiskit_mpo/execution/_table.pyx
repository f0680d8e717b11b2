"""The steps of a program in flat arrays, checked once so that the interpreter need not."""

cimport cython
from libc.math cimport log
from libc.stdlib cimport calloc, free

from qiskit_mpo.runtime._views cimport complexes, reals, short_integers

from itertools import chain

import numpy as np

from qiskit_mpo.operators.channel import Channel
from qiskit_mpo.reader.steps import Confuse, Label, Measure, Relocate, Reset

cdef dict KINDS = {
    Label: LABEL, Channel: CHANNEL, Measure: MEASURE, Reset: RESET, Relocate: RELOCATE,
    Confuse: CONFUSE,
}


cdef const int* checked(list arrays, list lists, int limit) except NULL:
    array = np.array([*chain.from_iterable(lists), 0], np.int32)
    if not 0 <= array.min() <= array.max() < max(limit, 1):
        raise ValueError("A step names a site or a clbit that does not exist.")
    arrays.append(array)
    return <const int*>short_integers(array, len(array), False)


@cython.final
cdef class Table:
    """Unless the program's gates hold them, the drifts of its channels are steps of their own."""

    def __cinit__(self, program):
        cdef list steps = program.steps, step_sites = program.step_sites
        self.size, self.widest, self.most_choices, self.arrays = len(steps), 1, 2, []
        self.steps = <Step*>calloc(self.size + 1, sizeof(Step))
        self.hazards = <double*>calloc(self.size + 1, sizeof(double))
        if self.steps == NULL or self.hazards == NULL:
            raise MemoryError()
        self.steps[self.size].kind = END
        self.steps[self.size].next_active = self.size
        self.steps[self.size].next_drift = self.size + 1
        if not steps:
            return
        written = [list(step.clbits) for step in steps if type(step) in (Measure, Confuse)]
        cdef const int* sites = checked(self.arrays, step_sites, program.sites)
        cdef const int* clbits = checked(self.arrays, written, program.clbits)
        cdef bint drifts = not program.holds_drifts
        cdef dict firsts = {}
        cdef double quiet
        cdef Step* entry
        cdef int index, count, needed
        for index in range(self.size):
            step, entry, count = steps[index], &self.steps[index], len(step_sites[index])
            entry.kind, quiet = KINDS.get(type(step), OTHER), 0
            if entry.kind == CHANNEL:
                events = step.events
                if firsts.setdefault(step, index) < index:
                    entry[0] = self.steps[<int>firsts[step]]
                else:
                    numbers, values, weights = events.code
                    entry.numbers = short_integers(numbers, len(numbers), False)
                    entry.values = complexes(values, len(values), False)
                    entry.chances = self.kept(weights)
                    entry.has_drift = drifts and len(events.drift) > 0
                    self.widest = max(self.widest, events.widest_draw)
                    self.most_choices = max(self.most_choices, events.most_choices)
                    self.arrays.append(events)
                quiet = events.quiet
            elif entry.kind == MEASURE or entry.kind == CONFUSE:
                entry.clbits, entry.clbit_count = clbits, len(step.clbits)
                clbits += entry.clbit_count
                if entry.kind == CONFUSE:
                    entry.chances = self.kept(step.matrix.reshape(1 << (2 * entry.clbit_count)))
                    self.most_choices = max(self.most_choices, len(step.matrix))
                elif any(map(any, step.clbits.values())):
                    entry.chances = self.kept(list(step.clbits.values()))
            needed = 2 if entry.kind == RELOCATE else 1 if entry.kind in (MEASURE, RESET) else 0
            if count < (step.width if entry.kind == CHANNEL else needed):
                raise ValueError("A step has too few sites.")
            entry.sites, entry.is_active = sites, not (quiet > 0 or entry.kind == LABEL)
            sites += count
            self.has_others |= entry.kind == OTHER
            self.hazards[index + 1] = self.hazards[index] - (log(quiet) if quiet > 0 else 0)
        for index in range(self.size - 1, -1, -1):
            entry = &self.steps[index]
            entry.next_active = index if entry.is_active else entry[1].next_active
            entry.next_drift = index if entry.has_drift else entry[1].next_drift

    def __dealloc__(self):
        free(self.steps)
        free(self.hazards)

    cdef const double* kept(self, numbers) except NULL:
        array = np.append(np.asarray(numbers, float), 0.0)
        self.arrays.append(array)
        return reals(array, len(array), False)
