#ifndef itkThinPlateTransform_h
#define itkThinPlateTransform_h

#include "brainwarp/core/SettingMacro.h"
#include "brainwarp/transforms/ThinPlateBasis.h"
#include "itkBasisTransform.h"

namespace itk
{
/** \class ThinPlateTransform
 * \brief The thin-plate spline through landmarks, with open or periodic boundaries.
 *
 * Both are as in Johnson and Christensen (2002), section 2.2 and equation 3.
 * The kernel is r^2 log r in 2-D, and -r in 3-D. The parameters are one vector for each centre, then for the constant,
 * and then for each coordinate. After the version, the fixed parameters are the centres' coordinates.
 * The settings act at the next SetLandmarks, and are not stored in transform files.
 *
 * So call SetLandmarks again after changing a setting, and then initialize again any metric that holds the transform.
 * One object serves one thread at a time.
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

  /** Repeats the landmarks in the boxes all round this image's, which makes the spline nearly periodic.
   * Null, the default, leaves the boundaries open. */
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
    const auto sourcePoints = this->PointsOf(sources);
    const auto targetPoints = this->PointsOf(targets);
    std::vector<brainwarp::Vector3> centres;
    std::vector<brainwarp::Vector3> displacements;
    for (const brainwarp::Vector3 & shift : this->PeriodicShifts())
    {
      for (std::size_t k = 0; k < sourcePoints.size(); ++k)
      {
        centres.push_back(sourcePoints[k] + shift);
        displacements.push_back(targetPoints[k] - sourcePoints[k]);
      }
    }

    const std::vector<double> structure = brainwarp::CoordinatesOf(centres, VDimension);
    const brainwarp::ThinPlateBasis basis(VDimension, this->PointsOf(structure)); // checks the copies too
    const std::vector<double> weights = basis.Fit(displacements, m_Smoothing, m_Lattice);
    this->SetStructure(structure, /*keepMap=*/false);
    std::copy(weights.begin(), weights.end(), this->m_Parameters.begin());
    this->Modified();
  }

protected:
  ThinPlateTransform() { this->SetStructure({}, /*keepMap=*/false); }
  ~ThinPlateTransform() override = default;

  std::shared_ptr<const brainwarp::Basis> MakeBasis(const std::vector<double> & structure) const final
  {
    return std::make_shared<brainwarp::ThinPlateBasis>(VDimension, this->PointsOf(structure));
  }

private:
  /** Throws unless the coordinates make usable centres. */
  std::vector<brainwarp::Vector3> PointsOf(const std::vector<double> & coordinates) const
  {
    constexpr std::size_t MostCentres = 20000; // the dense matrix of their fit takes 3.2 GB
    const auto isFinite = [](double coordinate) { return std::isfinite(coordinate); };
    const bool hasUsableCount = coordinates.size() % VDimension == 0 && coordinates.size() <= MostCentres * VDimension;
    if (!hasUsableCount || !std::all_of(coordinates.begin(), coordinates.end(), isFinite))
    {
      itkExceptionMacro("Each of at most " << MostCentres << " centres needs " << VDimension << " finite coordinates.");
    }
    return brainwarp::PointsFromCoordinates(coordinates, VDimension);
  }

  /** From the periodic domain to itself and to each of the 8 or 26 boxes round it, x fastest. Without one, only zero.
   */
  std::vector<brainwarp::Vector3> PeriodicShifts() const
  {
    std::vector<brainwarp::Vector3> shifts{ brainwarp::Vector3(0.0) };
    if (!m_Period)
    {
      return shifts;
    }
    for (unsigned int axis = 0; axis < VDimension; ++axis)
    {
      const brainwarp::Vector3 voxelStep = m_Period->toPhysical.matrix.get_column(axis);
      std::vector<brainwarp::Vector3> tripled;
      for (const double periods : { -1.0, 0.0, 1.0 })
      {
        for (const brainwarp::Vector3 & shift : shifts)
        {
          tripled.push_back(shift + periods * m_Period->size[axis] * voxelStep);
        }
      }
      shifts = std::move(tripled);
    }
    return shifts;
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
