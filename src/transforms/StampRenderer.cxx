#include "transforms/StampRenderer.h"

#include "kernels/Stamps.h"

namespace itk::brainwarp
{
namespace
{
class StampRenderer : public Renderer
{
public:
  StampRenderer(const RadialBasis & basis, const Grid & grid)
    : m_Dimension(grid.dimension)
    , m_Slices(grid.size[2])
  {
    // In voxel offsets, squared distance is a quadratic form. Completing its squares gives each slice's ellipse.
    const Matrix3 form = grid.toPhysical.matrix.transpose() * grid.toPhysical.matrix;
    m_Along = form(0, 0);
    m_Slant = -form(0, 1) / m_Along;
    m_Across = form(1, 1) - m_Along * m_Slant * m_Slant;
    const double xByZ = -form(0, 2) / m_Along;
    const double yByZ = -(form(1, 2) - m_Along * m_Slant * xByZ) / m_Across;
    m_Drift = { xByZ + m_Slant * yByZ, yByZ };
    m_Through = form(2, 2) - m_Along * xByZ * xByZ - m_Across * yByZ * yByZ;
    std::copy(basis.GetCubic().begin(), basis.GetCubic().end(), m_Cubic.begin());

    const AffineMap toIndex = grid.toPhysical.Inverse();
    for (const RadialBasis::Level & level : basis.GetLevels())
    {
      const double reach = level.support / std::sqrt(m_Through);
      for (const Vector3 & centre : level.centres)
      {
        const Vector3 index = toIndex(centre);
        const auto slice = [&](double z) { return static_cast<int>(std::clamp<double>(z + 1, 0, grid.size[2])); };
        for (int z = slice(index[2] - reach); z < slice(index[2] + reach); ++z)
        {
          m_Slices[z].push_back(m_Functions.size());
        }
        m_Functions.push_back({ index, 1 / (level.support * level.support) });
      }
    }
  }

  void Render(const double * parameters, const Domain & domain, Field & displacement) override
  {
    ClearOutside({}, domain, displacement);
    this->ForEachStamp(domain, [&](int z, std::size_t k, const kernels::Stamp & stamp) {
      std::array<float, 3> coefficients{};
      std::copy_n(parameters + m_Slices[z][k] * m_Dimension, m_Dimension, coefficients.begin());
      kernels::AddStamp(stamp, coefficients, displacement.At(z * domain.GetLayout().sliceStride).data());
    });
  }

  void PullBack(Field & force, const Domain & domain, double * gradient) override
  {
    std::vector<std::vector<std::array<float, 3>>> shares;
    for (const auto & functions : m_Slices)
    {
      shares.emplace_back(functions.size());
    }
    this->ForEachStamp(domain, [&](int z, std::size_t k, const kernels::Stamp & stamp) {
      shares[z][k] = kernels::ReadStamp(stamp, force.At(z * domain.GetLayout().sliceStride).data());
    });
    for (std::size_t z = 0; z < m_Slices.size(); ++z)
    {
      for (std::size_t k = 0; k < m_Slices[z].size(); ++k)
      {
        double * sum = gradient + m_Slices[z][k] * m_Dimension;
        std::transform(sum, sum + m_Dimension, shares[z][k].begin(), sum, std::plus<>());
      }
    }
  }

private:
  struct Function
  {
    Vector3 centre; ///< In voxels.
    double scale;   ///< One over the support squared.
  };

  /** Slices go in parallel. visit(z, k, stamp) is for the k-th function that reaches slice z. */
  template <typename TVisit>
  void ForEachStamp(const Domain & domain, const TVisit & visit) const
  {
    const Layout & layout = domain.GetLayout();
    ParallelFor(m_Slices.size(), 4 * domain.Count(), [&](std::size_t slice) {
      const int z = static_cast<int>(slice);
      std::vector<int> spans;
      Span used;
      for (int y = 0; y < layout.size[1]; ++y)
      {
        const Span span = domain.GetSpan(y, z);
        spans.insert(spans.end(), { span.begin, span.end });
        used = used.Hull(span);
      }
      for (std::size_t k = 0; !used.IsEmpty() && k < m_Slices[z].size(); ++k)
      {
        const auto & [centre, scale] = m_Functions[m_Slices[z][k]];
        const double dz = z - centre[2];
        visit(z, k,
              { m_Cubic, static_cast<float>(scale * m_Through * dz * dz), static_cast<float>(scale * m_Across),
                static_cast<float>(scale * m_Along), static_cast<float>(m_Slant),
                static_cast<float>(centre[0] + m_Drift[0] * dz), static_cast<float>(centre[1] + m_Drift[1] * dz),
                layout.size[1], spans.data(), layout.rowStride });
      }
    });
  }

  unsigned int m_Dimension;
  std::array<float, 4> m_Cubic{};
  double m_Along;
  double m_Slant;
  double m_Across;
  double m_Through;
  std::array<double, 2> m_Drift{}; ///< Of an ellipse's centre from one slice to the next.
  std::vector<Function> m_Functions;
  std::vector<std::vector<std::size_t>> m_Slices;
};
} // namespace

std::unique_ptr<Renderer> MakeStampRenderer(const RadialBasis & basis, const Grid & grid)
{
  return std::make_unique<StampRenderer>(basis, grid);
}
} // namespace itk::brainwarp
