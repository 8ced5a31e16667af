/* Reads rows of doubles from one file. Writes what the double and then the float call makes of each
 * to another, as doubles: the outputs, then the status. Fails if the self-test does. */

#include <stdio.h>

#include "random_mpc.h"

int main(int argc, char **argv)
{
    double in[RANDOM_PARAMETERS], out[2][RANDOM_OUTPUTS + 1];
    float single_in[RANDOM_PARAMETERS], single_out[RANDOM_OUTPUTS];
    FILE *source = fopen(argv[argc - 2], "rb"), *sink = fopen(argv[argc - 1], "wb");

    while (fread(in, sizeof in, 1, source) == 1) {
        for (int i = 0; i < RANDOM_PARAMETERS; ++i) {
            single_in[i] = (float)in[i];
        }
        out[0][RANDOM_OUTPUTS] = random_evaluate_double(in, out[0]);
        out[1][RANDOM_OUTPUTS] = random_evaluate_float(single_in, single_out);
        for (int j = 0; j < RANDOM_OUTPUTS; ++j) {
            out[1][j] = single_out[j];
        }
        fwrite(out, sizeof out, 1, sink);
    }
    return fclose(source) || fclose(sink) || !random_self_test();
}
