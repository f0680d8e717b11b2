"""Write gates in normal form as a script for a dense state."""

from libc.stdint cimport uint64_t

from qiskit_mpo.operators._script cimport Script
from qiskit_mpo.reader._gates cimport (
    BLOCK, DROPPED, FENCE, PAIR, PHASE, PROBE, SUM, TOTAL, TURN, Gates, Op, block_of, has_flag,
    is_negligible, step_of,
)
from qiskit_mpo.runtime._arrays cimport abs2, cplx

cdef double NEARLY = 1e-16


cdef bint is_rotation(const Op* op, const cplx* values) noexcept:
    """Whether a gate looks other than Clifford. Its fourth powers would be equal or 0."""
    cdef cplx first, second
    if op.kind == PHASE:
        return not abs2(values[0] * values[0] - 1) < NEARLY
    if op.kind != TURN:
        return op.kind in (PAIR, SUM, BLOCK)
    first, second = values[0] * values[0], values[1] * values[1]
    first, second = first * first, second * second
    if abs2(second) < NEARLY**4:
        second = values[3] * values[3] * values[3] * values[3]
    elif abs2(first) < NEARLY**4:
        first = values[2] * values[2] * values[2] * values[2]
    return not abs2(first - second) < NEARLY


def census(Gates gates not None):
    """The fields of a `Census`."""
    cdef bytearray marks = bytearray(gates.width)
    cdef char* busy = marks
    cdef size_t index, turns = 0, phases = 0, pairs = 0, rotations = 0
    cdef Op* op
    cdef int k
    others = []
    for index in range(gates.size):
        op = &gates.ops[index]
        # A total fence is a save, which only looks.
        if op.kind != DROPPED and not (op.kind == FENCE and has_flag(op, TOTAL)):
            for k in range(op.count):
                busy[gates.pins[op.first_pin + k]] = True
        if op.kind == TURN:
            turns += 1
        elif op.kind in (PHASE, SUM) or (op.kind == PROBE and op.count > 1):
            phases += 1
        elif op.kind == PAIR:
            pairs += 1
        if is_rotation(op, gates.values + op.first_value):
            rotations += 1
        if op.kind == BLOCK or op.kind == SUM:
            others.append((op.count, op.kind == SUM))
    return marks, turns, phases, pairs, rotations, others


cdef int write_sum(Script script, const int* sites, int count, const cplx* values, wide) except -1:
    """Each pin but the last is a control, and the last has a factor less 1 for each of its bits."""
    cdef uint64_t mask = 0, value = 0, target = <uint64_t>1 << sites[count - 1]
    cdef int k, fired = 0
    for k in range(count - 1):
        mask |= <uint64_t>1 << sites[k]
        value |= <uint64_t>(values[4 * k + 3] != 0) << sites[k]
        fired |= (values[4 * k + 3] != 0) << k
    for k in range(2):
        if is_negligible(values[4 * count - 2 + k]):
            continue
        if script.depth == 1:
            script.add_factor(mask | target, value | (target * k), 1 + values[4 * count - 2 + k])
        else:
            wide.phase(
                fired | (k << (count - 1)), 1 + values[4 * count - 2 + k],
                [sites[pin] for pin in range(count)],
            )
    return 0


def lower(Gates gates not None, list sites, Script script not None, others):
    """Append the gates to `script`, with wire k on `sites[k]`.

    `others.step(index, sites)` and `others.block(index, sites)` are told of fences and blocks, and
    `others.phase(index, factor, sites)` of a phase on one basis state of a density matrix.
    """
    cdef int[64] pins
    cdef cplx[16] diagonal
    cdef const cplx* values
    cdef uint64_t mask
    cdef size_t index
    cdef Op* op
    cdef int k
    step = others.step
    for k in range(16):
        diagonal[k] = k % 5 == 0
    for index in range(gates.size):
        op = &gates.ops[index]
        values = gates.values + op.first_value
        if op.kind == FENCE or op.kind == BLOCK:
            op_sites = [sites[gates.pins[op.first_pin + k]] for k in range(op.count)]
            if op.kind == FENCE:
                step(step_of(op), op_sites)
            else:
                others.block(block_of(op), op_sites)
        elif op.kind != DROPPED:
            for k in range(op.count):
                if k >= script.sites or not 0 <= sites[gates.pins[op.first_pin + k]] < script.sites:
                    raise ValueError("A gate acts outside the script.")
                pins[k] = sites[gates.pins[op.first_pin + k]]
            if op.kind == SUM:
                write_sum(script, pins, op.count, values, others)
            elif op.kind != PHASE:
                script.add_gate(values, pins, op.count)
            elif script.depth == 1:
                mask = (<uint64_t>1 << pins[0]) | (<uint64_t>1 << pins[1])
                script.add_factor(mask, mask, values[0])
            else:
                diagonal[15] = values[0]
                script.add_gate(diagonal, pins, 2)
