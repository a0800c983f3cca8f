#ifndef brainwarp_LinearAlgebra_h
#define brainwarp_LinearAlgebra_h

#include <optional>
#include <vnl/vnl_matrix.h>
#include <vnl/vnl_vector.h>

namespace itk::brainwarp
{
/** The x with (A + d diag A) x = b for a symmetric A, where d is `damping`, or as much more as makes that definite.
 * Throws if none does. */
vnl_vector<double> SolveDamped(const vnl_matrix<double> & matrix, const vnl_vector<double> & right, double damping = 0);

/** The inverse of a symmetric matrix, damped in the same way. */
vnl_matrix<double> InvertDamped(const vnl_matrix<double> & matrix);

/** The X with A X = B, unless A is singular. */
std::optional<vnl_matrix<double>> Solve(const vnl_matrix<double> & matrix, const vnl_matrix<double> & right);
} // namespace itk::brainwarp

#endif
