// Uses two controllers as an application would: through the names in their headers alone.

#include <cmath>
#include <cstdio>

#include "empc_2_mpc.h"
#include "math_mpc.h"

int main()
{
    int32_t in[MATH_PARAMETERS], out[MATH_OUTPUTS];
    in[MATH_IN_DELTA_PSI] = std::lround((0.3 - MATH_OFFSET_DELTA_PSI) / MATH_LSB_DELTA_PSI);
    in[MATH_IN_INT] = std::lround((-1.2 - MATH_OFFSET_INT) / MATH_LSB_INT);
    empc_status status = math_evaluate(in, out);
    std::printf("%a %d\n", MATH_OFFSET_INT_2 + out[MATH_OUT_INT_2] * MATH_LSB_INT_2, status);

    int32_t other_in[EMPC_2_PARAMETERS] = {EMPC_NOT_A_NUMBER}, other_out[EMPC_2_OUTPUTS];
    status = empc_2_evaluate(other_in, other_out);
    std::printf("%a %d\n", EMPC_2_OFFSET_U0 + other_out[EMPC_2_OUT_U0] * EMPC_2_LSB_U0, status);
}
