/* Two interleaved loops in physical units. Reads rows of (command, 2 outputs, 6 parameters). */

#include <stdio.h>

#include "random_mpc.h"

int main(void)
{
    random_state wide, narrow;
    double row[9], outputs[2];
    float singles[9], single_outputs[2];

    random_clear(&wide);
    random_clear(&narrow);
    for (;;) {
        for (int i = 0; i < 9; ++i) {
            if (scanf("%lf", &row[i]) != 1) {
                return 0;
            }
            singles[i] = (float)row[i];
        }
        if (row[0] > 0) {
            random_set_double(&wide, row + 1);
            random_set_float(&narrow, singles + 1);
        }
        const int status = (int)random_step_double(&wide, row + 3, outputs);
        const int single = (int)random_step_float(&narrow, singles + 3, single_outputs);
        printf("%.17g %.17g %d ", outputs[0], outputs[1], status);
        printf("%.9g %.9g %d\n", (double)single_outputs[0], (double)single_outputs[1], single);
    }
}
