/* Runs a controller on rows of lanes, inside an emulator that calls `start` and waits for it. */

#include EMPC_BOUND_HEADER

/* A row of answers has the outputs, then the status. */
void start(const int32_t *lanes, int32_t *answers, uint32_t rows)
{
    for (; rows > 0; --rows) {
        answers[EMPC_BOUND_OUTPUTS] = (int32_t)EMPC_BOUND_EVALUATE(lanes, answers);
        lanes += EMPC_BOUND_PARAMETERS;
        answers += EMPC_BOUND_OUTPUTS + 1;
    }
}
