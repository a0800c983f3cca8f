#ifndef itkThinPlateTransform_h
#define itkThinPlateTransform_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/transforms/ThinPlateBasis.h"
#include "itkBasisTransform.h"

namespace itk
{
/** \class ThinPlateTransform
 * \brief The thin-plate spline through landmarks, with open or periodic boundaries, as in Johnson and Christensen.
 *
 * The kernel is r^2 log r in 2-D, and -r in 3-D. The parameters are one vector for each centre, then for the constant,
 * and then for each coordinate. After the version, the fixed parameters are the centres' coordinates.
 * The settings act at the next SetLandmarks, and are not stored in transform files.
 *
 * \ingroup BrainWarp
 */
template <typename TParametersValueType, unsigned int VDimension>
class ITK_TEMPLATE_EXPORT ThinPlateTransform : public BasisTransform<TParametersValueType, VDimension>
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(ThinPlateTransform);

  using Self = ThinPlateTransform;
  using Superclass = BasisTransform<TParametersValueType, VDimension>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(ThinPlateTransform, BasisTransform);

  /** The coordinates of physical points, one point after another. */
  using LandmarksType = std::vector<double>;

  /** Added to the diagonal of the kernel matrix. With 0, the default, the landmarks are met exactly. */
  brainwarpSettingMacro(Smoothing, double, 0, 1e300);

  /** Repeats the landmarks in the boxes all round this image's, which makes the spline nearly periodic. */
  void SetPeriodicDomain(const ImageBase<VDimension> * image) { m_Period = this->OptionalGridOf(image); }

  /** Has the landmarks met by the field that samples the spline at this image's voxels, and is interpolated linearly.
   * In 3-D the spline has a cusp at each landmark, which such a field would otherwise cut off. */
  void SetSamplingDomain(const ImageBase<VDimension> * image) { m_Lattice = this->OptionalGridOf(image); }

  /** Makes the transform take each source to its target. Changes nothing if it throws. */
  void SetLandmarks(const LandmarksType & sources, const LandmarksType & targets)
  {
    if (sources.size() != targets.size())
    {
      itkExceptionMacro("There are " << sources.size() << " source coordinates, but " << targets.size()
                                     << " of targets.");
    }
    const auto from = this->PointsOf(sources);
    const auto to = this->PointsOf(targets);
    std::vector<double> structure;
    std::vector<brainwarp::Vector3> displacements;
    for (int copy = 0; copy < (m_Period ? (VDimension == 2 ? 9 : 27) : 1); ++copy)
    {
      brainwarp::Vector3 shift(0.0);
      for (unsigned int d = 0, rest = copy; m_Period && d < VDimension; ++d, rest /= 3)
      {
        shift += (rest % 3 - 1.0) * m_Period->size[d] * m_Period->toPhysical.matrix.get_column(d);
      }
      for (std::size_t k = 0; k < from.size(); ++k)
      {
        const brainwarp::Vector3 centre = from[k] + shift;
        structure.insert(structure.end(), centre.begin(), centre.begin() + VDimension);
        displacements.push_back(to[k] - from[k]);
      }
    }
    const auto weights =
      brainwarp::ThinPlateBasis(VDimension, this->PointsOf(structure)).Fit(displacements, m_Smoothing, m_Lattice);
    this->SetStructure(structure, false);
    std::copy(weights.begin(), weights.end(), this->m_Parameters.begin());
    this->Modified();
  }

protected:
  ThinPlateTransform() { this->SetStructure({}, false); }
  ~ThinPlateTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    return std::make_shared<brainwarp::ThinPlateBasis>(VDimension, this->PointsOf(structure));
  }

private:
  std::vector<brainwarp::Vector3> PointsOf(const std::vector<double> & coordinates) const
  {
    constexpr std::size_t Most = 20000;
    if (coordinates.size() % VDimension != 0 || coordinates.size() > Most * VDimension ||
        !std::all_of(coordinates.begin(), coordinates.end(), [](double x) { return std::isfinite(x); }))
    {
      itkExceptionMacro("Each of at most " << Most << " centres needs " << VDimension << " finite coordinates.");
    }
    std::vector points(coordinates.size() / VDimension, brainwarp::Vector3(0.0));
    for (std::size_t k = 0; k < coordinates.size(); ++k)
    {
      points[k / VDimension][k % VDimension] = coordinates[k];
    }
    return points;
  }

  std::optional<brainwarp::Grid> OptionalGridOf(const ImageBase<VDimension> * image) const
  {
    return image == nullptr ? std::nullopt : std::optional(this->GridOf(image));
  }

  double m_Smoothing{ 0 };
  std::optional<brainwarp::Grid> m_Period;
  std::optional<brainwarp::Grid> m_Lattice;
};
} // namespace itk

#endif
