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

Eigen::Map<const RowMajor> ViewOf(const vnl_matrix<double> & matrix)
{
  return { matrix.data_block(), matrix.rows(), matrix.cols() };
}

/** `use` gets the Cholesky factorisation. */
template <typename TUse>
void Factorise(const vnl_matrix<double> & matrix, double damping, const TUse & use)
{
  const auto view = ViewOf(matrix);
  const double largest = view.diagonal().maxCoeff();
  // The floor gives a parameter that nothing constrains a step of zero.
  const Eigen::VectorXd diagonal = view.diagonal().cwiseMax(largest > 0 ? 1e-9 * largest : 1);
  Eigen::MatrixXd factor;
  for (damping = std::max(damping, 1e-10); damping < 1e10 && view.allFinite(); damping *= 100)
  {
    factor = view.transpose();
    factor.diagonal() += damping * diagonal;
    if (const Eigen::LLT<Eigen::Ref<Eigen::MatrixXd>> cholesky(factor); cholesky.info() == Eigen::Success)
    {
      return use(cholesky);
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
  vnl_matrix<double> result(matrix.rows(), matrix.rows());
  result.set_identity();
  Factorise(matrix, 0, [&](const auto & cholesky) {
    constexpr std::size_t Strip = 64;
    ParallelFor((matrix.rows() + Strip - 1) / Strip, matrix.size(), [&](std::size_t task) {
      const auto columns = static_cast<Eigen::Index>(std::min(Strip, matrix.rows() - task * Strip));
      cholesky.solveInPlace(Eigen::Map<Eigen::MatrixXd>(result[task * Strip], matrix.rows(), columns));
    });
  });
  return result;
}

std::optional<vnl_matrix<double>> Solve(const vnl_matrix<double> & matrix, const vnl_matrix<double> & right)
{
  const Eigen::PartialPivLU<Eigen::MatrixXd> factors{ Eigen::MatrixXd(ViewOf(matrix)) };
  const Eigen::VectorXd pivots = factors.matrixLU().diagonal().cwiseAbs();
  if (!(pivots.minCoeff() > 1e-13 * pivots.maxCoeff()))
  {
    return {};
  }
  const Eigen::MatrixXd columns = factors.solve(Eigen::MatrixXd(ViewOf(right)));
  return vnl_matrix<double>(columns.data(), right.cols(), right.rows()).transpose();
}
} // namespace itk::brainwarp
