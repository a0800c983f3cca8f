#include "core/LinearAlgebra.h"

#include "brainwarp/core/Parallel.h"
#include <itkMacro.h>
#include <itk_eigen.h>
#include ITK_EIGEN(Cholesky)
#include ITK_EIGEN(LU)

namespace itk::brainwarp
{
namespace
{
using RowMajor = Eigen::Matrix<double, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/** The damping starts at no less than the least, and grows until the matrix is definite or it reaches the most. */
constexpr double LeastDamping = 1e-10;
constexpr double MostDamping = 1e10;
constexpr double DampingGrowth = 100;

/** As a share of the largest diagonal entry. Damping by at least this gives a parameter that nothing constrains a step
 * of zero. */
constexpr double DiagonalFloor = 1e-9;

/** A pivot that is so much smaller than the largest is little more than its rounding error. */
constexpr double SmallestPivotRatio = 1e-13;

/** The columns of an inverse that are solved for together, as one parallel task. */
constexpr std::size_t ColumnsPerTask = 64;

Eigen::Map<const RowMajor> ViewOf(const vnl_matrix<double> & matrix)
{
  return { matrix.data_block(), matrix.rows(), matrix.cols() };
}

/** Calls `use` with the Cholesky factorisation of the damped matrix, as SolveDamped describes it. */
template <typename TUse>
void Factorise(const vnl_matrix<double> & matrix, double damping, const TUse & use)
{
  const auto view = ViewOf(matrix);
  const double largest = view.diagonal().maxCoeff();
  const double floor = largest > 0 ? DiagonalFloor * largest : 1;
  const Eigen::VectorXd diagonal = view.diagonal().cwiseMax(floor);
  const bool isFinite = view.allFinite();

  Eigen::MatrixXd damped;
  for (damping = std::max(damping, LeastDamping); isFinite && damping < MostDamping; damping *= DampingGrowth)
  {
    damped = view.transpose(); // the same matrix, and a plain copy from rows to Eigen's columns
    damped.diagonal() += damping * diagonal;
    const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> cholesky(damped); // in place
    if (cholesky.info() == Eigen::Success)
    {
      use(cholesky);
      return;
    }
  }
  itkGenericExceptionMacro("The normal equations cannot be solved. Check that the images and the prior are finite.");
}
} // namespace

vnl_vector<double> SolveDamped(const vnl_matrix<double> & matrix, const vnl_vector<double> & right, double damping)
{
  vnl_vector<double> result = right;
  Factorise(matrix, damping, [&](const auto & cholesky) {
    cholesky.solveInPlace(Eigen::Map<Eigen::MatrixXd>(result.data_block(), matrix.rows(), 1));
  });
  return result;
}

vnl_matrix<double> InvertDamped(const vnl_matrix<double> & matrix)
{
  const std::size_t size = matrix.rows();
  const std::size_t tasks = (size + ColumnsPerTask - 1) / ColumnsPerTask;
  vnl_matrix<double> result(matrix.rows(), matrix.rows());
  result.set_identity();
  Factorise(matrix, /*damping=*/0, [&](const auto & cholesky) {
    ParallelFor(tasks, matrix.size(), [&](std::size_t task) {
      // The inverse is symmetric, so the rows of the result serve as its columns.
      const std::size_t first = task * ColumnsPerTask;
      const auto columns = static_cast<Eigen::Index>(std::min(ColumnsPerTask, size - first));
      cholesky.solveInPlace(Eigen::Map<Eigen::MatrixXd>(result[first], matrix.rows(), columns));
    });
  });
  return result;
}

std::optional<vnl_matrix<double>> Solve(const vnl_matrix<double> & matrix, const vnl_matrix<double> & right)
{
  const Eigen::PartialPivLU<Eigen::MatrixXd> factors{ Eigen::MatrixXd(ViewOf(matrix)) };
  const Eigen::VectorXd pivots = factors.matrixLU().diagonal().cwiseAbs();
  const bool isRegular = pivots.minCoeff() > SmallestPivotRatio * pivots.maxCoeff();
  if (!isRegular)
  {
    return {};
  }
  const Eigen::MatrixXd columns = factors.solve(Eigen::MatrixXd(ViewOf(right)));
  return vnl_matrix<double>(columns.data(), right.cols(), right.rows()).transpose();
}
} // namespace itk::brainwarp
