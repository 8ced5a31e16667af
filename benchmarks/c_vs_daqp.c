/* Times the generated controller and DAQP on the same points. c_vs_daqp.py writes problem.h.
 *
 * Each call is timed by itself, and each round takes the points in a new order: a processor learns
 * the branches of a repeated point, and even of a repeated list of thousands. Prints a line per
 * round and point: the nanoseconds of an empty call, the controller and DAQP, then both outputs.
 */

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "api.h"
#include "utils.h"

#include EMPC_BOUND_HEADER
#include "problem.h"

enum { N = EMPC_BOUND_PARAMETERS, ROUNDS = 31, SIDES = 3 };

static double f[VARIABLES], upper[CONSTRAINTS], lower[CONSTRAINTS];
static int sense[CONSTRAINTS];
static DAQPProblem qp = {VARIABLES, CONSTRAINTS, SIMPLE_BOUNDS, HAS_COST ? H : NULL,
                         HAS_COST ? f : NULL, A, upper, lower, sense};
static DAQPWorkspace work;

/* Each row has a gain per parameter, then a constant. */
static inline double affine(const double *rows, int row, const double *theta)
{
    double sum = rows[row * (N + 1) + N];
    for (int i = 0; i < N; ++i) {
        sum += rows[row * (N + 1) + i] * theta[i];
    }
    return sum;
}

static void set_point(const double *theta)
{
    for (int k = 0; HAS_COST && k < VARIABLES; ++k) {
        f[k] = affine(cost, k, theta);
    }
    for (int k = 0; k < CONSTRAINTS; ++k) {
        upper[k] = affine(bounds, k, theta);
        lower[k] = upper[k] - widths[k];
    }
}

static double online(int point)
{
    double z[VARIABLES], output = affine(feedforward, 0, &thetas[point * N]);
    DAQPResult result = {.x = z};

    set_point(&thetas[point * N]);
    if (ONE_SHOT) {
        daqp_quadprog(&result, &qp, NULL);
    } else {
        daqp_deactivate_constraints(&work); /* a cold start: the points are unrelated */
        daqp_update_ldp(DAQP_UPDATE_d | (HAS_COST ? DAQP_UPDATE_v : 0), &work, &qp);
        daqp_solve(&result, &work);
    }
    for (int k = 0; k < VARIABLES; ++k) {
        output += readout[k] * z[k];
    }
    return result.exitflag > 0 ? output : NAN;
}

static double explicit(int point)
{
    int32_t words[EMPC_BOUND_OUTPUTS];
    return EMPC_BOUND_EVALUATE(&lanes[point * N], words) == EMPC_OK ? (double)words[0] : NAN;
}

static double empty(int point)
{
    return point;
}

static double (*volatile const sides[SIDES])(int) = {empty, explicit, online};

int main(void)
{
    static double nanoseconds[POINTS][SIDES], outputs[POINTS][SIDES];
    static int order[POINTS];

    set_point(thetas);
    if (setup_daqp(&qp, &work, NULL) < 0) {
        return 1;
    }
    for (int round = 0; round < ROUNDS; ++round) {
        for (int k = 0; k < POINTS; ++k) {
            const int other = rand() % (k + 1);
            order[k] = order[other];
            order[other] = k;
        }
        for (int side = 0; side < SIDES; ++side) {
            for (int point = 0; point < POINTS; ++point) {
                sides[side](point); /* brings back what the other side pushed out of the caches */
            }
            for (int k = 0; k < POINTS; ++k) {
                struct timespec start, end;
                const int point = order[k];
                clock_gettime(CLOCK_MONOTONIC, &start);
                outputs[point][side] = sides[side](point);
                clock_gettime(CLOCK_MONOTONIC, &end);
                nanoseconds[point][side] =
                    (end.tv_sec - start.tv_sec) * 1e9 + (end.tv_nsec - start.tv_nsec);
            }
        }
        for (int point = 0; point < POINTS; ++point) {
            const double *time = nanoseconds[point], *output = outputs[point];
            printf("%g %g %g %.17g %.17g\n", time[0], time[1], time[2], output[1], output[2]);
        }
    }
    return 0;
}
